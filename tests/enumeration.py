"""Exact probabilities on a small graph, by a sum over every history of every node.

It is written from the conventions of the process, and shares no code with the package. All nodes
move together. A node activated at step t first transmits in the move from t to t + 1, and may
recover in that same move, after its attempts.
"""

import numpy as np


def _moves(model, state, value, ages):
    """The states that follow ``state``, each with its probability."""
    if state == "R" or model == "si":
        return {state: 1.0}
    if model == "ic":
        return {"R": 1.0}
    if model == "profile":
        older = int(state[1:]) + 1
        return {f"I{older}" if older < ages else "R": 1.0}
    if state == "E":
        return {"E": 1 - value("sigma"), "I": value("sigma")}
    return {"I": 1 - value("mu"), "R": value("mu")}


class Enumeration:
    """The distribution of all cascades of ``model`` on ``arcs``, pairs of node numbers.

    ``values`` has ``alpha`` as a number, by arc, or by move and arc, and the node parameters
    (``mu``, ``sigma``, ``background``, ``w1``, …) as numbers or by node. ``initial[i]`` is the
    probability that node i is a source. About five nodes and five steps are affordable.
    """

    def __init__(self, model, arcs, values, initial, horizon, ages=3):
        self.model, self.horizon, self.ages, self.size = model, horizon, ages, len(initial)
        self._values = values
        #: A history is a node's state at each step. All nodes have the same list.
        self.histories = list(self._courses(0))
        #: For each history, its first active step and its first recovered one, or the horizon.
        self.activation = np.array([history.count("S") for history in self.histories])
        self.recovery = np.array([horizon - history.count("R") for history in self.histories])
        alpha = np.broadcast_to(values["alpha"], (horizon - 1, len(arcs)))
        self._factors = []
        for node, chance in enumerate(initial):
            senders = {k: alpha[:, arc] for arc, (k, i) in enumerate(arcs) if i == node}
            self._factors += [self._factor(node, chance, senders), [node, *senders]]

    def expectation(self, weights, keep=()):
        """The mean product of ``weights[node][history]``, apart for the histories of ``keep``."""
        operands = [part for node, weight in weights.items() for part in (weight, [node])]
        return np.einsum(*self._factors, *operands, list(keep), optimize=("greedy", 10**7))

    def histories_of(self, node):
        """The probability of each of the node's histories."""
        return self.expectation({}, keep=[node])

    def marginals(self):
        """P(node activates at step t) as [t, node], with "not yet" in the last row."""
        chances = [self.histories_of(node) for node in range(self.size)]
        return np.transpose([np.bincount(self.activation, p) for p in chances])

    def occupancy(self, state):
        """P(node is in ``state`` at step t), as [t, node]."""
        inside = state == np.array(self.histories).T
        return np.transpose([inside @ self.histories_of(node) for node in range(self.size)])

    def _value(self, name, node, default=None):
        return np.broadcast_to(self._values.get(name, default), self.size)[node]

    def _courses(self, node):
        """Each history, and its probability given its step of activation."""
        first = {"seir": "E", "profile": "I0"}.get(self.model, "I")
        courses = {(): 1.0}
        for _ in range(self.horizon):
            longer = {}
            for past, chance in courses.items():
                following = {"S": 1.0, first: 1.0}
                if past and past[-1] != "S":
                    following = _moves(
                        self.model, past[-1], lambda name: self._value(name, node), self.ages
                    )
                longer |= {(*past, state): chance * p for state, p in following.items()}
            courses = longer
        return courses

    def _attempts(self, node, step):
        """For each history, how many attempts the node makes on each arc in the move from step."""
        states = [history[step] for history in self.histories]
        return np.array([self._value(f"w{s[1:]}", node, 1.0) if s[0] == "I" else 0 for s in states])

    def _factor(self, node, chance, senders):
        """P(the node's history | its senders' histories), with one axis for each."""
        shape = [len(self.histories)] * len(senders)
        by_step, susceptible = [np.full(shape, chance)], np.full(shape, 1 - chance)
        for step in range(self.horizon - 1):
            escape = np.array(1 - self._value("background", node, 0.0))
            for sender, alpha in senders.items():
                escape = escape[..., None] * (1 - alpha[step]) ** self._attempts(sender, step)
            by_step.append(susceptible * (1 - escape))
            susceptible = susceptible * escape
        course = np.array(list(self._courses(node).values()))
        return (np.array([*by_step, susceptible])[self.activation].T * course).T
