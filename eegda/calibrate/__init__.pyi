from ._files import Output as Output
from ._files import claimed as claimed
from ._files import resumed as resumed
from ._running import conclude as conclude
from ._running import serve as serve
from ._server import PageServer as PageServer
from ._session import GuidedSession as GuidedSession
from ._settings import SessionSettings as SessionSettings
