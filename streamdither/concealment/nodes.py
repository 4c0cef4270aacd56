"""The node that conceals damage."""

from dataclasses import replace

from streamdither.concealment.choice import ConcealingNode
from streamdither.concealment.methods import BUILT_IN
from streamdither.frame import Clip, Frame
from streamdither.graph import options
from streamdither.graph.node import Port
from streamdither.picture.planes import CONTINUOUS_FORMATS

METHODS = tuple(BUILT_IN)


class Conceal(ConcealingNode):
    """Repair the damaged blocks of a picture, from its copy and the frame before it."""

    name = "conceal"
    inputs = (Port("picture", formats=CONTINUOUS_FORMATS), Port("copy", formats=CONTINUOUS_FORMATS))
    chooser = "method"
    method = options.choice(
        "guided", "`guided` uses all the receiver has; the others are baselines", among=METHODS
    )

    def open(self, picture: Clip, copy: Clip) -> Clip:
        from streamdither.concealment.concealer import Concealer

        method = self.chosen_method()
        assert method, "only a decoder can leave it to FFmpeg"
        self._concealer = Concealer(method)
        return replace(picture, fragile=None, marked=False, halftoning=None, sample=None)

    def process(self, picture: Frame, copy: Frame) -> Frame:
        return self._concealer.conceal(picture, copy)
