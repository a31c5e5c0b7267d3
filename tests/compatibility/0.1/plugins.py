import network
import solvers


class Cart(solvers.Model):
    states = ("x",)
    inputs = ("u",)
    parameters = {"goal": 1.0}

    def dynamics(self, v):
        return [v.u]

    def running_cost(self, v):
        return (v.x - v.goal) ** 2 + v.u**2

    def limits(self, v):
        return [solvers.Limit(v.u, low=-0.5, high=0.5, softness=0.01, inset=0)]


class Aimless(Cart):
    def running_cost(self, v):
        raise solvers.ModelError("it has no aim")


class Slow(network.Channel):
    def __init__(self, seconds):
        self.seconds = seconds

    def delay(self, transmission: network.Transmission):
        assert transmission.sender != transmission.receiver
        assert min(transmission.time, transmission.size, transmission.distance) >= 0
        assert len(transmission.sender_position) == len(transmission.receiver_position)
        return self.seconds if transmission.random() < 0.5 else None


class Cruise:
    def control(self, view):
        assert min(view.time, view.agent, view.sample_time, view.ahead[0]) >= 0
        for other in view.neighbours:
            assert min(other.agent, other.age, other.sensed, len(other.path["s"])) >= 0
        assert view.inputs["speed"] > 0
        return {"speed": view.parameters["target_speed"], "yaw_rate": -view.state["heading"]}
