"""Links from membrane voltage: the post-synaptic potentials that follow each unit's spikes."""
