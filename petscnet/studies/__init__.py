"""The paper's tables and figures, and more. A study plans runs, completes them, and reports."""
