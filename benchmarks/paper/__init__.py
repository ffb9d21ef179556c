"""The experiments of Muandet and Schölkopf (2013), repeated. See docs/paper.md."""
