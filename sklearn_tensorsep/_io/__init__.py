"""Audio files, stems and scores, in and out."""
