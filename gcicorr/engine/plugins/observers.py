"""Calling the hooks that watch a step, so that no plugin can change a result or stop another."""

from collections.abc import Sequence
from types import SimpleNamespace

import pluggy

from gcicorr.core.errors import PluginWarning, warn
from gcicorr.core.frame import Frame
from gcicorr.engine.base_step import BaseStep
from gcicorr.engine.plugins.hooks import new_manager


def notify(hook: pluggy.HookCaller, step: BaseStep, frame: Frame) -> None:
    """Call a hook's implementations in pluggy's order, wrappers included.

    A plain pluggy call would hand one image to all of them, and end at the first error. Here each gets
    a copy of its own, and an error is a warning.
    """
    _call_in_turn(hook.name, hook.get_hookimpls()[::-1], step, frame)


def _call_in_turn(name: str, waiting: Sequence[pluggy.HookImpl], step: BaseStep, frame: Frame) -> None:
    if not waiting:
        return
    first, *rest = waiting

    def call_rest() -> None:
        others, rest[:] = list(rest), []
        _call_in_turn(name, others, step, frame)

    alone = new_manager()
    alone.register(SimpleNamespace(**{name: first.function}))
    wrapped = [call_rest] if first.wrapper or first.hookwrapper else []
    try:
        getattr(alone.hook, name).call_extra(wrapped, {"step": step, "ccd": frame.copy()})
    except Exception as error:
        origin = getattr(first.plugin, "__file__", first.plugin_name)
        warn(PluginWarning(f"{name} of {origin} failed: {type(error).__name__}: {error}"))
    call_rest()  # This does nothing if a wrapper has let them run.
