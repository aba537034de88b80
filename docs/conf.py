"""Sphinx settings."""

project = "sklearn_tensorsep"
copyright = "2026, the sklearn_tensorsep developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "sphinx_gallery.gen_gallery"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
exclude_patterns = ["_build", "examples"]
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
}
autodoc_typehints = "none"
autodoc_class_signature = "separated"
_HIDDEN = ["__init__", "__new__", "set_fit_request", "set_score_request"]
autodoc_default_options = {"members": True, "exclude-members": ", ".join(_HIDDEN)}
numpydoc_show_class_members = False
html_theme = "alabaster"
html_theme_options = {"page_width": "1100px"}
