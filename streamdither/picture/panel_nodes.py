"""The node that shows several branches of a graph at once."""

from dataclasses import replace

from streamdither.errors import StreamditherError, unknown
from streamdither.frame import Clip, Format, Frame
from streamdither.graph import options
from streamdither.graph.node import Node, Port
from streamdither.textfile import fold

ALL = "panels"


class Panels(Node):
    """Lay pictures side by side under labels, or pass one of them on untouched."""

    name = "panels"
    inputs = (Port("pictures", repeats=True),)
    labels = options.several((), "a label for each input; without them they are numbered")
    view = options.text(ALL, f"`{ALL}`, or the label of the one input to pass on")

    def open(self, *clips: Clip) -> Clip:
        labels = self.labels or [str(number + 1) for number in range(len(clips))]
        if len(labels) != len(clips):
            raise StreamditherError(f"it has {len(clips)} inputs but {len(labels)} labels")
        self._alone = self._input_to_show_alone([fold(label) for label in labels])
        if self._alone is not None:
            return replace(clips[self._alone], fragile=None, marked=False)  # it is to be watched

        from streamdither.picture.panels import PanelGrid

        width, height = max(clip.width for clip in clips), max(clip.height for clip in clips)
        self.independent_frames = True
        self._grid = PanelGrid(labels, width, height, clips[0].colour)
        return replace(
            clips[0],
            width=self._grid.width,
            height=self._grid.height,
            format=Format.YUV420,
            has_alpha=False,
            halftoning=None,
            fragile=None,
            marked=False,
            sample=None,
            within_bars=None,
        )

    def _input_to_show_alone(self, labels: list[str]) -> int | None:
        """A label may go on after a colon, as in `damaged: plain H.264`."""
        names = [label.partition(":")[0] for label in labels]
        if fold(self.view) == ALL:
            return None
        if fold(self.view) not in names:
            raise unknown("view", self.view, [ALL, *names])
        return names.index(fold(self.view))

    def process(self, *frames: Frame) -> Frame:
        return self._grid.compose(frames) if self._alone is None else frames[self._alone]
