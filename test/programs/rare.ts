/** Seeds of programs in which a timeout, a sleep, a token, a patch or a finalizer stands where another stood. */
export const RARE = [
  ...[660, 1569, 2966, 6083, 7838, 15805, 16395, 17269, 21201, 22958, 24606, 34526, 35901, 38417, 39782, 41421, 43476],
  ...[56466, 58542, 59382, 61156, 62546, 64352, 64882, 68515, 71262, 85560, 89991, 90609, 92917, 93055, 95945, 114877]
]
