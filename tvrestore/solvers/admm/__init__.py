"""The alternating direction method of multipliers: one loop, with the splitting and the linear solve as plug-ins.

| File | The splitting is of | The linear solve |
|---|---|---|
| `dense` | stencils on a whole grid, in one fused kernel | DCT |
| `matrix_free` | the same, and bounds, under any operator | conjugate gradients |
| `sparse` | matrices on the unknown cells | a multigrid cycle, or a factorisation |
| `periodic` | stencils and the blurred scene | FFT |
"""
