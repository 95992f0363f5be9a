def load_model(*a): raise NotImplementedError
