"""FIA's state codes, which are the federal (FIPS) ones."""

_PAIRS = """
AL 1 AK 2 AZ 4 AR 5 CA 6 CO 8 CT 9 DE 10 DC 11 FL 12 GA 13 HI 15 ID 16 IL 17 IN 18 IA 19 KS 20 KY 21 LA 22
ME 23 MD 24 MA 25 MI 26 MN 27 MS 28 MO 29 MT 30 NE 31 NV 32 NH 33 NJ 34 NM 35 NY 36 NC 37 ND 38 OH 39 OK 40
OR 41 PA 42 RI 44 SC 45 SD 46 TN 47 TX 48 UT 49 VT 50 VA 51 WA 53 WV 54 WI 55 WY 56
AS 60 FM 64 GU 66 MH 68 MP 69 PW 70 PR 72 VI 78
"""
STATE_CODES = {postal: int(code) for postal, code in zip(*[iter(_PAIRS.split())] * 2, strict=True)}


def state_code(state: object) -> int:
    """The STATECD of a postal code or of a STATECD."""
    text = str(state).strip().upper()
    if text.isdecimal():
        return int(text)
    if text not in STATE_CODES:
        raise ValueError(f"found {state!r}; expected a postal code such as 'MN', or a STATECD such as 27")
    return STATE_CODES[text]
