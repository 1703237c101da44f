from atypica.nodes.anomaly.linear import GLM


class Local(GLM):
    def __init__(self, coordinates=None):
        self.coordinates = coordinates
