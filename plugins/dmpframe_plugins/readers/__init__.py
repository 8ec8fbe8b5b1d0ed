"""The built-in file formats."""

import dmpframe

from .graphs import GEXF, GML, GraphML, MatrixMarket, NetworkxEdges
from .lines import CascadeLines, NetInf
from .pajek import Pajek
from .repositories import KONECT, SNAP, SocioPatterns
from .tables import Matrix, Table, Wide


@dmpframe.hookimpl
def dmpframe_readers() -> list[type[dmpframe.Reader]]:
    return [
        Table,
        Matrix,
        Wide,
        GraphML,
        GEXF,
        GML,
        Pajek,
        MatrixMarket,
        NetworkxEdges,
        KONECT,
        SNAP,
        SocioPatterns,
        NetInf,
        CascadeLines,
    ]
