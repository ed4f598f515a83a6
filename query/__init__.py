"""From SQL text or a Python expression to one typed plan, and from the plan to rows."""
