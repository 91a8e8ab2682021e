function mpc = grid
% The second generator never runs. It costs more than the default overload price of format version 1.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 10 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 1 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 100 0; 1 0 0 0 0 1 100 1 100 0];
mpc.branch = [1 2 0 0.1 0 5 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 60 0; 2 0 0 2 24000 0];
