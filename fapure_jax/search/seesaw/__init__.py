"""The see-saw over an encoder, a memory and a decoder."""
