"""What to install, when a command needs a library that the install left out."""

from foreshock_agent.basics.errors import InputError

_CPU_TORCH_INDEX = "https://download.pytorch.org/whl/cpu"


def missing_library(library: str | None, extra: str = "trainer") -> InputError:
    # On Linux, pip would otherwise fetch some 3 GB of libraries for graphics cards.
    index = "" if extra == "console" else f" --extra-index-url {_CPU_TORCH_INDEX}"
    remedy = f"Install that extra: pip install '.[{extra}]'{index} in a checkout."
    if library == "torch":
        return InputError(
            "this history has failures enough to learn the time left, and that needs torch, which comes with "
            f"foreshock[{extra}]. {remedy}"
        )
    return InputError(f"this command needs {library}, which comes with foreshock[{extra}]. {remedy}")
