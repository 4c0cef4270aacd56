"""How a node lets its user choose a method of concealment, and set that method's options."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

from streamdither.concealment.method import Concealment
from streamdither.concealment.methods import BUILT_IN
from streamdither.errors import StreamditherError
from streamdither.graph import options
from streamdither.graph.node import Node
from streamdither.graph.options import Option
from streamdither.plugins import defined

log = logging.getLogger(__name__)

BY_FFMPEG = "ffmpeg"  # no method, but a choice where H.264 is decoded


def known_methods() -> dict[str, type[Concealment]]:
    """Ours, then those of the plug-ins in force."""
    return BUILT_IN | defined(Concealment, taken=(*BUILT_IN, BY_FFMPEG))


class ConcealingNode(Node):
    """Its option `chooser` takes any method's name, and every method's options are its own."""

    chooser: ClassVar[str]
    unused_options: ClassVar[tuple[Option[Any], ...]] = ()  # of methods, with no effect here

    @classmethod
    def options(cls) -> dict[str, Option[Any]]:
        own, methods = super().options(), known_methods()
        declared = own[cls.chooser]
        names = dict.fromkeys((*declared.choices, *methods))
        choice = options.choice(declared.default, declared.help, among=names)
        borrowed: dict[str, Option[Any]] = {}
        originals: dict[str, Option[Any]] = {}
        for method, kind in methods.items():
            for name, option in cls._options_of(kind).items():
                if name in own:
                    raise StreamditherError(
                        f"{method}: the {cls.name} node has an option {name} too; rename it"
                    )
                if originals.setdefault(name, option) is not option:
                    # Two methods mean different things by it, so the chosen one checks it.
                    borrowed[name] = replace(borrowed[name], parse=lambda value: value)
                borrowed.setdefault(name, replace(option, help=f"{method}: {option.help}"))
        return own | {cls.chooser: replace(choice, name=cls.chooser)} | borrowed

    @classmethod
    def _options_of(cls, method: type[Concealment]) -> dict[str, Option[Any]]:
        declared = method.options().items()
        return {name: option for name, option in declared if option not in cls.unused_options}

    def chosen_method(self) -> Callable[[], Concealment] | None:
        """What makes an instance of the method, with its options set. None for FFmpeg's."""
        name = getattr(self, self.chooser)
        method = known_methods().get(name)
        taken, own = self._options_of(method) if method else {}, super().options()
        # Not an error, since a sweep of one method's option has the others for baselines.
        for option in sorted(self.settings.keys() - taken.keys() - own.keys()):
            log.warning("the method %s has no option %s, so that changes nothing", name, option)
        given = {key: taken[key].check(self.settings[key]) for key in self.settings.keys() & taken}
        return partial(method, **given) if method else None
