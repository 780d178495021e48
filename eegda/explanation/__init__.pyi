from ._agreement import swapped_classes as swapped_classes
from ._explanation import Explanation as Explanation
from ._explanation import check_one_subject as check_one_subject
from ._explanation import explain as explain
from ._explanation import explain_data as explain_data
from ._explanation import explain_session as explain_session
from ._page import figure_paths as figure_paths
