"""Search text while ignoring letter case and accents."""

import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.ingest.arrow.arrays import TEXT

# The accents of Latin, Greek and Cyrillic, and the optional vowel points of Hebrew and Arabic. Other combining marks,
# such as the vowel signs of Devanagari and Thai, make another word.
_ACCENTS = (
    r"[\x{300}-\x{36F}\x{1AB0}-\x{1AFF}\x{1DC0}-\x{1DFF}\x{20D0}-\x{20FF}\x{FE20}-\x{FE2F}"
    r"\x{591}-\x{5BD}\x{5BF}\x{5C1}\x{5C2}\x{5C4}\x{5C5}\x{5C7}\x{64B}-\x{65F}\x{670}]"
)
# Small letters that Unicode does not decompose, by how they are typed on a keyboard without them.
_PLAIN_LETTERS = {
    "ss": "ß",
    "ae": "æ",
    "oe": "œ",
    "th": "þ",
    "b": "ƀɓ",
    "d": "đðɗɖ",
    "g": "ǥ",
    "h": "ħ",
    "i": "\N{LATIN SMALL LETTER DOTLESS I}ɨ",
    "k": "ƙ",
    "l": "ł",
    "n": "ŋ",
    "o": "ø",
    "t": "ŧ",
    "u": "ʉ",
    "z": "ƶ",
    "\N{GREEK SMALL LETTER SIGMA}": "ς",
}
_SPECIAL_LETTERS = f"[{''.join(_PLAIN_LETTERS.values())}]"


def contains(texts: pa.Array, part: str) -> pa.Array:
    return pc.match_substring(_folded(texts), _folded(pa.array([part], TEXT))[0].as_py())


def _folded(texts: pa.Array) -> pa.Array:
    """Each step runs only on the texts that can need it."""
    folded, beyond_ascii = pc.ascii_lower(texts), pc.invert(pc.string_is_ascii(texts)).fill_null(False)
    if not beyond_ascii.true_count:
        return folded
    others = pc.utf8_normalize(texts.filter(beyond_ascii), "NFKD")
    # Composed again, so that a Hangul syllable or a kana does not match the start of another.
    others = pc.utf8_normalize(pc.utf8_lower(pc.replace_substring_regex(others, _ACCENTS, "")), "NFC")
    is_special = pc.match_substring_regex(others, _SPECIAL_LETTERS)
    special = others.filter(is_special)
    for plain, letters in _PLAIN_LETTERS.items():
        special = pc.replace_substring_regex(special, f"[{letters}]", plain)
    return pc.replace_with_mask(folded, beyond_ascii, pc.replace_with_mask(others, is_special, special))
