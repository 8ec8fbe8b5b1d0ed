from .data.cascades import Cascades as Cascades
from .data.network import Network as Network
from .errors import FitWarning as FitWarning
from .errors import InputError as InputError
from .errors import PluginError as PluginError
from .hookspecs import hookimpl as hookimpl
from .registry import register as register
from .registry import unregister as unregister
