"""The manual as a site, for `make docs`."""

import presolve_tnlp

project = html_title = "presolve_tnlp"
release = presolve_tnlp.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx_copybutton"]

# The pages are plain Markdown, so that they read as well in the repository.
myst_heading_anchors = 3
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_show_copyright = html_show_sphinx = html_copy_source = False
