"""How the coordinator calls its nodes, and keeps them in step."""
