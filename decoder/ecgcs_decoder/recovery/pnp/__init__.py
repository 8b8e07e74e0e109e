"""Plug-and-play proximal gradient descent (PnP-PGD), after Unni, Gavaskar and Chaudhury.

    z    = xₖ - γ Φᵀ(Φxₖ - y)      the data step: move toward the measurements
    xₖ₊₁ = D(z)                     the denoiser: move toward what ECG looks like

Each of these modules has that loop once, in a function called `iterate`:

    module     is used by                          data step             D
    paper      --method paper                      as above              the paper's mixture
    fixed      the default method on a fixed Φ     on whitened rows      our mixture (denoiser.py)
    adaptive   the default method on the default   clips each row into   our mixture (denoiser.py)
               matrix, where M = N                 its quantiser's cell
    plugin     a denoiser that the user supplies   on whitened rows      any Python function

Start with `paper`, which follows the paper line by line. docs/method.md gives the reason for
each departure of the others.
"""
