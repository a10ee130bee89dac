def cleaned(model, noise):
    return model, noise
