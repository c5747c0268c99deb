Adaptive = None
