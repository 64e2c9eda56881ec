"""What fastjit writes besides stores, and writing it safely."""
