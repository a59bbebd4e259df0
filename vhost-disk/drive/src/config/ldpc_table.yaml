# Measured by `smrlab plan ldpc` with seed 1, up to 100 failures or 300000 sectors a point.
faults:
  zero_tail_table:
    - {plain: 3.53e-1, tail_256: 2.30e-2, tail_512: 1.27e-4, tail_1024: 1.08e-13}  # extrapolated: tail_1024
    - {plain: 1.74e-1, tail_256: 4.51e-3, tail_512: 1.03e-5, tail_1024: 1.71e-15}  # extrapolated: tail_512, tail_1024
    - {plain: 5.46e-2, tail_256: 7.67e-4, tail_512: 7.09e-7, tail_1024: 1.89e-17}  # extrapolated: tail_512, tail_1024
    - {plain: 1.56e-2, tail_256: 9.00e-5, tail_512: 3.39e-8, tail_1024: 1.41e-19}  # extrapolated: tail_512, tail_1024
    - {plain: 3.01e-3, tail_256: 6.41e-6, tail_512: 1.10e-9, tail_1024: 7.03e-22}  # extrapolated: tail_256, tail_512, tail_1024
    - {plain: 3.60e-4, tail_256: 3.21e-7, tail_512: 2.36e-11, tail_1024: 2.27e-24}  # extrapolated: tail_256, tail_512, tail_1024
    - {plain: 3.27e-5, tail_256: 1.04e-8, tail_512: 3.28e-13, tail_1024: 4.67e-27}  # extrapolated: plain, tail_256, tail_512, tail_1024
    - {plain: 1.86e-6, tail_256: 2.11e-10, tail_512: 2.86e-15, tail_1024: 5.91e-30}  # extrapolated: plain, tail_256, tail_512, tail_1024
    - {plain: 6.67e-8, tail_256: 2.62e-12, tail_512: 1.53e-17, tail_1024: 4.49e-33}  # extrapolated: plain, tail_256, tail_512, tail_1024
    - {plain: 1.46e-9, tail_256: 1.91e-14, tail_512: 4.82e-20, tail_1024: 1.99e-36}  # extrapolated: plain, tail_256, tail_512, tail_1024
    - {plain: 1.90e-11, tail_256: 7.95e-17, tail_512: 8.72e-23, tail_1024: 4.94e-40}  # extrapolated: plain, tail_256, tail_512, tail_1024
