"""The four figures of Lokhov (2016), drawn again."""
