"""Reruns the experiments of Unni, Gavaskar and Chaudhury, and judges the paper's claims."""
