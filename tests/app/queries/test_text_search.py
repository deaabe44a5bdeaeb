import unicodedata

import pyarrow as pa
import pytest

from nearfar.app.queries.text_search import contains


def found(texts, part):
    return contains(pa.array(texts, pa.large_string()), part).to_pylist()


@pytest.mark.parametrize(
    "spellings",
    [
        "Café CAFE cafe\u0301",
        "Straße STRASSE STRAẞE",
        "İstanbul ISTANBUL istanbul \u0131stanbul",
        "Tromsø TROMSØ tromso",
        "Łódź LODZ",
        "Đà-Nẵng da-nang",
        "Ærø AERO ǽrǿ",
        "Þórður thordur",
        "Ħamrun hamrun",
        "ΟΔΟΣ οδός οδοσ",
        "Ёлка елка",
        "ﬁeld FIELD \uff26ield",
        "שָׁלוֹם שלום",
        f"한국 {unicodedata.normalize('NFD', '한국')}",
    ],
)
def test_spellings_that_differ_in_case_accents_or_composition_find_each_other(spellings):
    texts = [f"a {spelling} b" for spelling in spellings.split()]

    for part in spellings.split():
        assert found([None, "plain", "ü", *texts], part) == [None, False, False, *[True] * len(texts)]


@pytest.mark.parametrize(("text", "part"), [("한", "하"), ("が", "か"), ("कुल", "कल"), ("abc", "a.c"), ("abc", "%")])
def test_other_letters_and_patterns_do_not_match(text, part):
    assert found([text, part], part) == [False, True]
