"""How much correlation within clusters inflates the nonresponse error (Haziza and Rao 2003, section 3)."""

from impvar_cli.algebra.forms import squares
from impvar_cli.algebra.lowrank import LowRank
from impvar_cli.components.nonresponse import for_correlated_response
from impvar_cli.components.setting import Target


def cluster_diagnostics(target: Target) -> dict[str, float]:
    """For the total of the whole population."""
    (part,), design = target.estimand.parts, target.setting.design
    variable, response = part.variable, part.variable.response

    def inflation(correlation: float, values: LowRank, independent: float) -> float:
        cross_products = squares(design.psu_totals(values))[0] - squares(values)[0]
        return float(1 + correlation * cross_products / independent) if independent > 0 else 1.0

    derivative, error = part.derivatives.by_response(), part.model_error
    of_response, of_residuals = response.correlation.value, variable.correlation.value
    return {
        "response_correlation": of_response,
        "residual_correlation": of_residuals,
        "response_inflation": inflation(  # equation 10
            of_response,
            for_correlated_response(derivative, response),
            squares(derivative, 1 - response.probability)[0],
        ),
        "residual_inflation": inflation(of_residuals, error, squares(error)[0]),  # equation 15
    }
