"""Trials whose conditions each share a time course around the event, or a locked component."""
