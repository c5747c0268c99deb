"""From flags, files and keywords to one frozen, validated description of a run."""
