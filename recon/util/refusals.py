"""Errors in what the user wrote, shown without the frames that found them."""

import dis
from types import TracebackType


class without_frames:
    """An error that recon raises on purpose in this block gets a traceback that ends at its caller.

    Any other is a fault of ours or of a library, and keeps its frames.
    """

    def __enter__(self) -> None:
        pass

    def __exit__(
        self, kind: object, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        while trace and trace.tb_next:
            trace = trace.tb_next
        if trace and isinstance(error, ValueError | TypeError):
            frame = trace.tb_frame
            ours = frame.f_globals.get("__name__", "").startswith("recon.")
            if ours and dis.opname[frame.f_code.co_code[trace.tb_lasti]] == "RAISE_VARARGS":
                error.__traceback__ = None
