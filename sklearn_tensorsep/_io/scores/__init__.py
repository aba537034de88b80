"""Reading scores as CSV, MIDI or MusicXML, and writing them as CSV or MIDI."""
