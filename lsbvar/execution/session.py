def ray_session(address=None):
    raise NotImplementedError
