"""The words that the headings of coordinate columns are made of, in many languages."""

import unicodedata


def without_marks(text: str) -> str:
    """Headings and these words are compared without accents and vowel signs, and with Hangul decomposed."""
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.category(c).startswith("M"))


def _vocabulary(words: str) -> frozenset[str]:
    return frozenset(without_marks(words).split())


# For each family, the words for its first, second and third axis, in lower case.
FAMILIES = {
    "degrees": (
        "longitude longitudes longitud longitudine longtitude lon long lng lons langengrad laengengrad "
        "lengtegraad lengdegrad længdegrad pituusaste boylam долгота довгота 経度 经度 經度 "
        "경도 bujur ilguma pikkuskraad längdgrad ลองจิจูด देशांतर देशान्तर",
        "latitude latitudes latitud latitudine lattitude lat lats breitengrad breedtegraad breddegrad "
        "leveysaste enlem широта 緯度 纬度 위도 lintang platuma laiuskraad breddgrad ละติจูด अक्षांश",
    ),
    "length and width": (
        "lange laenge lengte długosc dlugosc delka hosszusag μηκοσ duzina dolzina дължина الطول طول אורך kinh",
        "breite breedte szerokosc sirka sirina szelesseg πλατοσ ширина العرض عرض רוחב vĩ",
    ),
    "letters": ("x", "y", "z"),
    "grid": (
        "easting eastings east rechtswert rechts ostwert ost øst est este leste oost abscisse",
        "northing northings north hochwert hoch nordwert nord norte noord ordonnee",
    ),
    "initials": ("e", "n"),
}
AXES = {
    word: (family, axis)
    for family, axes in FAMILIES.items()
    for axis, words in enumerate(axes)
    for word in sorted(_vocabulary(words))
}
POINT_WORDS = _vocabulary(
    "point points punkt punto ponto coord coords coordinate coordinates coordonnees coordenada coordenadas "
    "coordinaten koordinate koordinaten koord pos position posicion posizione location localisation loc "
    "ubicacion standort geo geolocation geopoint gps geom geometry geometrie shape wkt wkb vector"
)
DECIMAL_WORDS = _vocabulary("decimal decimale decimales dezimal dec dd")
DEGREE_UNITS = _vocabulary(
    "deg degs degree degrees degres grad graden grader grados graus gradi stopnie derece derajat град градусы 度 도"
)
GEOGRAPHIC_WORDS = DEGREE_UNITS | _vocabulary(
    "geo geog geogr geographic geographische geografische geograficzna geografica zemepisna foldrajzi wgs "
    "γεωγραφικο geografska географска خط جغرافیایی קו độ gps"
)
_UNITS = _vocabulary("84 4326 epsg dms d in en m km mm ft metres meters utm n s e w o north south east west")
IGNORED_WORDS = POINT_WORDS | DECIMAL_WORDS | GEOGRAPHIC_WORDS | _UNITS
DMS_PARTS = {
    word: part
    for part, words in {
        "minutes": "m mm min decmin mins minute minutes minuten minutter minutos minuti primi "
        "minuter minuty dakika menit мин минуты 分 분",
        "seconds": "s ss sec decsec secs second seconds secondes secondi sek sekunden sekunder seg segundos "
        "seconden sekundy saniye detik сек секунды 秒 초",
    }.items()
    for word in _vocabulary(words)
}
HEMISPHERE_WORDS = _vocabulary("h hem hemi hemis hemisphere dir direction ref ns sn ew we")
DEVIATION_WORDS = _vocabulary(
    "err error errors unc uncertainty acc accuracy precision sigma sd std stdev stddev dev var variance rms "
    "delta diff offset shift span range res resolution step fehler"
)
LENGTH_UNITS = _vocabulary("m km cm mm um μm nm mil px pixels inch inches ft feet metre metres meter meters")
UNIT_WORDS = (_UNITS | LENGTH_UNITS | DECIMAL_WORDS | GEOGRAPHIC_WORDS).union(
    DMS_PARTS,
    _vocabulary("rad radians value unit units"),
    _vocabulary("semicircles microdegrees float double real number numeric int integer text string 32 64"),
)
