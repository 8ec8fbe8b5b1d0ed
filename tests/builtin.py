"""The plugins that ship with dmpframe, whatever else is installed."""

from dmpframe.registry import KINDS, registry


def built_in(*kinds):
    classes = (cls for kind in kinds or KINDS for cls in registry().classes[kind].values())
    return [cls for cls in classes if cls.__module__.startswith("dmpframe_plugins.")]
