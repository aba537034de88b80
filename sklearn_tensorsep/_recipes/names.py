"""The recipes' names and uses, apart from the table so that `--help` loads no numerical code."""

METHODS = {
    "auto": "chooses among the next four, or clustering",
    "voices": "pitched instruments and singers, by detected notes or a score",
    "song": "a singer and a band: vocals, drums, bass and the rest",
    "panned": "sources at different stereo positions",
    "drums": "drums first, the rest second",
    "spiertz": "Spiertz and Gnann: NTF and source-filter clustering",
    "jaiswal": "Jaiswal et al.: NMF and shifted-NMF clustering",
    "snmf": "FitzGerald et al. 2005: shifted NMF",
    "sntf": "FitzGerald et al. 2008: shifted NTF",
    "ssntf": "FitzGerald et al. 2008: sinusoidal shifted NTF",
    "sf-ssntf": "the same with a filter per instrument",
    "sf-ssntf-noise": "the same with percussive sources or noise",
    "nmfd": "Virtanen: convolutive NMF",
    "isa": "Virtanen: independent subspace analysis",
    "fastmnmf": "Sekiguchi et al.: FastMNMF, for several microphones",
    "ilrma": "Kitamura et al.: ILRMA, for a microphone or more per source",
}
CHOSEN_METHODS = "voices", "song", "panned", "drums", "spiertz"  # those that `auto` may choose
