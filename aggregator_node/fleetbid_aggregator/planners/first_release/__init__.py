"""The fast planner's arithmetic as the first release had it, for the runs that it began. Do not improve it.

Two slots at the same price make many plans equally cheap, and the last bits of a sum decide which one a search ends on.
So a faster order of the same sums gives other books, and a resumed run must end with those that it would have had.
The modules of the same names, one folder up, explain the method.
"""
