"""Everything that reads other people's files. Nodes are handed the arrays that come out."""
