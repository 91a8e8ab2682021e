"""The commands, a module a topic. Each imports its heavy dependencies only when it runs."""
