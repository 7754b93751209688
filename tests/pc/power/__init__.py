"""Cuts the emulated PC's power while clients write, and judges what modrack has afterwards."""
