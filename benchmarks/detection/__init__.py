"""How well the detector ranks, keeps its false-alarm rate and names the cause."""
