import mesa
import pytest

import feederlab
from feederlab.agents.consumer import Consumer

SCENARIO = feederlab.load_scenario("paper-winter", {"days": 3, "households.count": 5})


def listed(agents):
    return [(agent.unique_id, type(agent).__name__) for agent in agents]


@pytest.mark.parametrize(
    "look",
    [
        lambda model: model.agents[0],
        lambda model: model.agents_by_type[Consumer][0],
        lambda model: model.consumers[0],
        lambda model: next(iter(model.consumers)),
    ],
)
def test_consumers_that_are_made_late_are_those_made_at_once(look):
    late, at_once = (feederlab.FeederModel(SCENARIO, consumers=own) for own in ({}, {0: Consumer}))
    for model in (late, at_once):
        model.step()
        mesa.Agent(model)
    assert look(late) is late.consumers[0] is late.agents[0]
    assert isinstance(late.consumers, list)
    assert mesa.Agent(late).unique_id == mesa.Agent(at_once).unique_id
    assert listed(late.agents) == listed(at_once.agents)
    assert [own.net_kw for own in late.consumers] == [own.net_kw for own in at_once.consumers]


def test_mesa_s_own_tools_find_the_consumers():
    assert Consumer in feederlab.FeederModel(SCENARIO).agent_types
    model = feederlab.FeederModel(SCENARIO)
    model.datacollector.agent_reporters["net_kw"] = lambda agent: getattr(agent, "net_kw", None)
    model.step()
    recorded = model.datacollector.get_agent_vars_dataframe().net_kw.dropna()
    assert recorded.tolist() == model.fleet.net_kw.tolist()
    assert len(model.datacollector.get_model_vars_dataframe()) == 1
    model = feederlab.FeederModel(SCENARIO)
    model.remove_all_agents()
    assert not len(model.agents)
