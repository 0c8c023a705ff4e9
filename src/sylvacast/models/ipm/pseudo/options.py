"""The keys of an `ipm` fit that only `method = "pseudo"` reads."""

from sylvacast.options import Options


class PseudoOptions(Options):
    by_bin: bool = False
