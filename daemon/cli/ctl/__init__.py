"""The commands of `chamberctl`. They import little, so that they start fast on a small PC."""
