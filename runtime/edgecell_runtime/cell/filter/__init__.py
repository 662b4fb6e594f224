"""The stages of the filter in floating point. core/cell/filter/ has their integer twins, under the same names."""
