def predicted(*a): raise NotImplementedError
