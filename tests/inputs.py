"""Reading from text that a test spells out, and the results as plain values."""

import dmpframe


def write(folder, content, name="input.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def network_from(folder, content, **options):
    return dmpframe.read_network(write(folder, content), **options)


def cascades_from(folder, content, **options):
    return dmpframe.read_cascades(write(folder, content), **options)


def intervals(cascades):
    """``(earliest, latest)`` by cascade and node."""
    rows = zip(cascades.cascade, cascades.node, cascades.earliest, cascades.latest, strict=True)
    return {(cascades.names[c], cascades.nodes[n]): (first, last) for c, n, first, last in rows}


def notes(data):
    return " ".join(data.provenance.notes)
