"""MusicXML 4.0, read from its tree: the notes as written, the form, and the two played out."""
