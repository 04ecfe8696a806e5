% Writes workspace.mat, an untidy workspace around one problem. Run it with Octave in this folder.
N = 1000;  g = 9.81;  r = 2;  dt = 0.5;  notes = {'first try', 1i};
for k = 1:3
    A(:, :, k) = [1 k * dt; 0 1];
end
B = int8([0; 1]);
G = sparse([0 0; 0.125 0]);
C = [1 0];  D = 0;
drift = [1 2 3; 4 5 6];
mu0 = [1; -1];  Sigma0 = single([2 1; 1 2]);
muF = [0 0];    SigmaF = eye(2);
Q = [];  R = 3;
terminal = 'at_most';
chance(1) = struct('on', 'state', 'a', [1; 0], 'b', 9, 'risk', 0.01, 'at', 1:2);
chance(2) = struct('on', 'input', 'a', -1, 'b', 50, 'risk', 0.05, 'at', []);
save('-v7', 'workspace.mat');
