"""Learning the failure domain from the failure samples alone, so that redraws need no model calls.

The failure samples follow the inputs' density, cut off at the edge of the failure domain. So a small random move that
keeps the inputs' density often leads from a sample to a place where no sample lies, but never the other way. A function
that tells the samples from their moved copies has therefore found the edge. This is conditional noise-contrastive
estimation (Ceylan and Gutmann, 2018). The lesson "Many inputs, groups and Shapley effects" builds it in two dimensions.

``contrasts`` pairs each sample with a moved copy, and ``features`` describes both. ``network`` is the function, and
``training`` fits it. ``learnt`` turns the result into a limit state that knows its own misfit. ``ranking`` uses the
same parts to learn what a group of inputs tells about failure.
"""
