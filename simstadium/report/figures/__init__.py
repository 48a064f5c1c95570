"""Figures. None touches pyplot, or leaves the user's matplotlib settings changed."""
